"""Validates the parts of a neighbour's message that every rule has."""

from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.types.config import AgentConfig
from ddf_fusion.fusion.types.ledger import Invalid, link_label
from ddf_fusion.fusion.types.messages import FORMAT_VERSION, Fingerprint, Message
from ddf_fusion.fusion.validation import arrays

# A neighbour that runs this release never sends a message that is refused for one of these causes.
_INCOMPATIBLE = {"version", "sender", "variables", "size", "step", "asymmetric", "covariance"}


def check_message(config: AgentConfig, message: Message, columns: int) -> None:
    """Raise `Invalid` unless the header and the factors are sound."""
    if message.version != FORMAT_VERSION:
        detail = f"its format has version {message.version}, and ours {FORMAT_VERSION}"
        raise Invalid("version", detail)
    if message.fingerprint != config.fingerprint:
        raise Invalid("scenario", describe_mismatch(message.fingerprint, config.fingerprint))
    if message.sender not in config.links or message.receiver != config.name:
        detail = f"this robot has no link from {message.sender!r} to {message.receiver!r}"
        raise Invalid("sender", detail)
    for piece in message.pieces:
        size, data = piece.factor.scope.size, piece.factor.data
        arrays.require_shape("a factor", data, size, size + columns)
        arrays.require_finite("a number in a factor", data, limit=arrays.MAX_ENTRY)
        arrays.require_symmetric("an information matrix", data[:, :size], 1e-9)


def describe_mismatch(theirs: Fingerprint, ours: Fingerprint) -> str:
    """Return the warning about a neighbour whose fingerprint is not ours."""
    pairs = zip(Fingerprint._fields, theirs, ours, strict=False)
    parts = ", ".join(part for part, one, other in pairs if one != other)
    return (
        "nothing is fused with this neighbour until both robots load the same scenario; "
        f"its scenario differs from ours in: {parts}"
    )


def message_rejection(
    config: AgentConfig, message: Message, invalid: Invalid, is_known: bool = False
) -> RejectedInput:
    """Return the rejection of a message. Its sender `is_known` if the configuration lists it."""
    cause, detail = invalid.cause, invalid.detail
    label = link_label(
        message.sender if is_known or message.sender in config.links else "a stranger"
    )
    text = detail if cause == "scenario" else f"a message is not used, because {detail}"
    if cause in _INCOMPATIBLE:
        text += "; check that both robots run the same release, and nothing else uses their topic"
    return RejectedInput(label, cause, config.timeline.time(message.step), text)
