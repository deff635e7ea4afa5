"""Learn the noise and the calibration from a recording, and write the scenario with them."""

from argparse import ArgumentParser, Namespace
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

from ddf_fusion.cli import common
from ddf_fusion.errors import InputError
from ddf_fusion.evaluation.tuning.evidence import tunable_sources
from ddf_fusion.evaluation.tuning.results import MARGIN
from ddf_fusion.files import check_writable, read_text, replacing
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.reporting import tuning as words
from ddf_fusion.reporting.terminal import progress_bar, say, show_narrow, warn
from ddf_fusion.scenario.format.location import YamlLocation
from ddf_fusion.scenario.format.yaml_reader import MAX_MEGABYTES, KeyPath
from ddf_fusion.scenario.loading import as_listed, find_scenario, load_scenario


def configure(parser: ArgumentParser) -> None:
    common.add(parser, "scenario", "log", "--robot")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", required=True, help="where to write the new scenario"
    )
    common.add(parser, "--truth")
    parser.add_argument(
        "--margin",
        type=common.within(float, 1, 100),
        metavar="FACTOR",
        help="multiply each learnt standard deviation by this "
        f"(default: {MARGIN:g}, or what the truth calls for)",
    )


def run(options: Namespace) -> None:
    # SciPy's optimisers and ruamel.yaml are slow to load.
    from ddf_fusion.evaluation.tuning.margin import fit_margin
    from ddf_fusion.evaluation.tuning.tuner import Tuner
    from ddf_fusion.scenario.format.round_trip import EditableScenario

    path = find_scenario(options.scenario)
    _check_output(
        options.out, path, options.log, options.truth, *dict(options.robot_files).values()
    )
    scenario = common.with_robot_files(load_scenario(path), options)
    recording = open_recording(options.log, scenario, options.truth)
    warn([*recording.warnings, *words.limits(recording.scenario)])
    recording.scenario = as_listed(recording.scenario)
    editable = EditableScenario(text := read_text(path, MAX_MEGABYTES), str(path))
    if not tunable_sources(recording.scenario):
        with replacing(options.out) as file:
            file.write(text)
        show_narrow(words.NOTHING_TO_TUNE, f"Wrote {options.out}, unchanged.")
        return

    def located(keys: KeyPath) -> YamlLocation:
        """An open team's robots have each of their keys from one file or another."""
        return replace(recording.scenario.location, path=keys).origin

    def origin(keys: KeyPath) -> Hashable:
        here = located(keys)
        return editable.origin(here.path) if here.file == str(path) else (here.file, here.path)

    tuner, fitted, interruption = Tuner(recording, origin), None, None
    try:
        with progress_bar("Tuning", 1000) as advance:
            tuner.run(lambda done: advance(1000 * done))
        if recording.truth and options.margin is None:
            with progress_bar("Fitting the margin", 1) as advance:
                fitted = fit_margin(recording, tuner.result())
                advance(1)
    except KeyboardInterrupt as error:
        interruption = error
    result, margin = tuner.result(), fitted[0] if fitted else options.margin or MARGIN
    stated = f"Each learnt standard deviation has been multiplied by a margin of {margin:g}"
    values = [(located(keys), value) for keys, value in result.values(margin).items()]
    own = {here.path: value for here, value in values if here.file == str(path)}
    with replacing(options.out) as file:
        file.write(editable.with_values(own, f"Tuned by ddf-fusion tune. {stated}."))
    others = sorted({here.file for here, _ in values} - {str(path)})
    warn(
        f"{file}: its values are only shown; to write them, give it as SCENARIO" for file in others
    )
    reason = "for what one recording cannot show"
    if fitted:
        reason = f"with which {fitted[1]:.1%} of the true positions lie inside the 95 % ellipse"
    table = words.changes(result, margin)
    margins = [f"{stated}, {reason}."] if table.rows else ["No value has changed."]
    show_narrow(table, *words.unchanged(result), *words.judgement(result), *margins)
    say(f"Wrote {options.out}{', with the best values so far' if interruption else ''}.")
    if interruption:
        raise interruption


def _check_output(out: Path, *inputs: Path | None) -> None:
    check_writable(out)
    for given in (each for each in inputs if each and each.exists() and out.exists()):
        if (
            out.samefile(given)
            or (given.is_dir() and out.parent.samefile(given) and out.suffix != ".yaml")
            or out.name == "metadata.yaml"
        ):
            raise InputError(
                f"{out}: it is an input, which is never written over; name another file"
            )
