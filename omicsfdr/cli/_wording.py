"""Reword the library's advice for someone who is at the command line."""

import re

from omicsfdr.cli import _flags

_FLAGS = {
    keyword: flag
    for command in _flags.METHODS
    for section in _flags.sections(command).values()
    for keyword, flag in _flags.keywords(section).items()
}
_PHRASES = {
    r"of\.tl\.contrast\(adata, (.+?), sample_key=(.+?)\)": r"--groupby \1 --sample-key \2",
    r"of\.tl\.contrast\(\.\.\., (.*?)\)": r"--groupby with \1",
    r"Run sc\.tl\.rank_genes_groups or .*? as source": "Compare groups with --groupby",
    r"of\.tl\.diagnose": "--report",
    r" as source\b": " with --source",
    r"leave recompute=True": "leave out --no-recompute",
    r"with recompute=True": "without --no-recompute",
    r"recompute=False": "--no-recompute",
    r"(?<=another )key_added=?": "--key-added",
    r"(?<=[Ll]ower )min_(cells|counts)": r"--min-\1",
    r"\bsample_key\b(?!=)": "--sample-key",
}
_KEYWORD = re.compile(r"""(?<![\w('])([a-z_0-9]+)=("[^"]*"|'[^']*'|\w+)?""")


def in_flags(message: str) -> str:
    """Turn `force=True` into `--force`, and so on."""
    for pattern, replacement in _PHRASES.items():
        message = re.sub(pattern, replacement, message)
    return _KEYWORD.sub(_as_flag, message)


def _as_flag(match: re.Match[str]) -> str:
    if match[1] not in _FLAGS:
        return match[0]
    value = "" if match[2] in (None, "True") else match[2].strip('"')
    return f"{_FLAGS[match[1]]} {value}".strip()
