"""A kernel in words, for the sentence that states the answer."""

from dynmpe.core.kernel import Kernel


def nudge_phrase(kernel: object, action: str) -> str | None:
    """Such as "raising price by 1", if the kernel offers a `nudge_phrase`."""
    phrase = getattr(kernel, "nudge_phrase", lambda _: None)(action)
    if phrase is None or not isinstance(kernel, Kernel):
        return phrase
    if kernel.where is not None:
        phrase += f" where {kernel.where}" if isinstance(kernel.where, str) else " for chosen units"
    if kernel.stages is not None:
        phrase += f" at stage{'s' * (len(kernel.stages) > 1)} {', '.join(map(str, kernel.stages))}"
    return phrase


def nudge_kind(kernel: object) -> str | None:
    """ "shift", "diffusion" or "jump", if the kernel is exactly one of them."""
    if not isinstance(kernel, Kernel):
        return None
    parts = {"drift": "shift", "diffusion": "diffusion", "jumps": "jump"}
    kinds = [kind for part, kind in parts.items() if kernel._defines(part)]
    return kinds[0] if len(kinds) == 1 else None
