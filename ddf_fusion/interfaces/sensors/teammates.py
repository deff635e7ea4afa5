"""Finds in a detector's messages the teammates that it has seen, whoever they turn out to be."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

from ddf_fusion.fusion.open_team.member import MAX_TEAM
from ddf_fusion.fusion.types.sources import Source, SourceKey, TeammateSource
from ddf_fusion.interfaces.sensors import detections
from ddf_fusion.interfaces.sensors.converter import Converter
from ddf_fusion.interfaces.sensors.fields import entries
from ddf_fusion.scenario.format.profile import IdPattern

#: Returns the source by which a sensor sees a teammate, if one has that name or KIND=ID.
SourceOf = Callable[[TeammateSource, str], Source | None]


class TeammateReader:
    """Gives a `Converter` for each teammate in a message, given the one for its stand-in.

    `own` are the robot's own name and ids, as KIND=ID.
    """

    def __init__(self, converter: Converter, source_of: SourceOf, own: frozenset[str]) -> None:
        source, wiring = converter.source, converter.wiring
        assert isinstance(source, TeammateSource)
        self._converter, self._source, self._source_of = converter, source, source_of
        self._own, target = own, source.key.target
        given = wiring.ids.get(target, target)
        self._ids = IdPattern.parse("{name}" if given == target else given)
        frame = wiring.target_frames.get(target)
        self._frames = None if frame is None else IdPattern.parse(frame)
        self._converter_for = lru_cache(maxsize=4 * MAX_TEAM)(self._make_converter)

    def in_message(self, message: Any) -> list[Converter]:
        """Return a converter for each id in a message. It may raise what a converter does."""
        if (fields := self._converter.wiring.fields) is None:
            found = message.detections
            texts = [detections.id_of(each) or detections.class_of(each) or "" for each in found]
            texts += filter(self._is_declared, filter(None, map(detections.class_of, found)))
        else:
            listed = entries(message, fields, None)
            texts = [each.text(fields.id) if fields.id else str(each.index) for each in listed]
        named = ((text, self._ids.teammate(text)) for text in list(dict.fromkeys(texts))[:MAX_TEAM])
        return [
            self._for(name, text) for text, name in named if name and self._is_other(name, text)
        ]

    def in_frame(self, frame: str) -> Converter | None:
        """Return the converter for a tf frame, if that stands for a teammate.

        A pattern that is only {KIND} would fit every frame, so there it has to be a declared one.
        """
        pattern = self._frames
        if pattern is None or not (name := pattern.teammate(frame)) or name in self._own:
            return None
        if frame in self._converter.wiring.target_frames.values():
            return None
        is_bare = not (pattern.before or pattern.after)
        return None if is_bare and not self._source_of(self._source, name) else self._for(name, "")

    def _is_declared(self, text: str) -> bool:
        name = self._ids.teammate(text)
        return bool(name and self._source_of(self._source, name))

    def _is_other(self, name: str, text: str) -> bool:
        """The same sensor may read landmarks by their ids."""
        return name not in self._own and text not in self._converter.wiring.ids.values()

    def _for(self, teammate: str, text: str) -> Converter:
        return self._converter_for(self._source_of(self._source, teammate), teammate, text)

    def _make_converter(self, known: Source | None, teammate: str, text: str) -> Converter:
        source, converter = self._source, self._converter
        key = SourceKey(*source.sensor, f"{teammate}_{source.part}")
        context = converter.context
        if source.key.target in context.tags:
            context = replace(context, tags={key.target: context.tags[source.key.target]})
        wiring = replace(converter.wiring, ids={key.target: text})
        return Converter(replace(known or source, key=key), wiring, context)
