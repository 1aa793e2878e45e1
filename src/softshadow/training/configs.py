"""Finding configs by name, and saying briefly what is wrong with one."""

import re
from collections.abc import Sequence
from pathlib import Path

from softshadow.errors import InputError
from softshadow.resources import packaged

# The parser's account of each type that it tried, and pydantic's pointers.
_CLUTTER = re.compile(
    r"Does not validate against|Subtypes:|Errors:|Expected a <class 'NoneType'>|Given value"
    r"|Problem with given class_path|Parser key \"model\"|For further information|\d+ validation errors? for"
)


def find_configs(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """The words, with the names of packaged configs (such as ssd_cpu) replaced by paths; and the configs as given."""
    words = [part for word in arguments for part in (word.split("=", 1) if word.startswith("--config=") else [word])]
    places = [index + 1 for index, word in enumerate(words[:-1]) if word in ("--config", "-c")]
    configs = [words[place] for place in places]
    if not configs and not any(re.match("-h$|--.*help|--model", word) for word in words):
        raise InputError("fit needs a config, such as --config ssd_cpu")
    for place in places:
        words[place] = str(_find(words[place]))
    return words, configs


def _find(config: str) -> Path:
    if Path(config).is_file():
        return Path(config)
    known = {path.stem: path for path in packaged("lightning_configs").glob("*.yaml")}
    name = config.removeprefix("lightning_configs/").removesuffix(".yaml")
    if name not in known:
        raise InputError(f"{config}: no such config; the packaged ones are {', '.join(sorted(known))}")
    return known[name]


def explain(error: Exception) -> str:
    """The parser's message, cut down to the key and the cause."""
    lines = [line.strip().removeprefix("- ") for line in str(error).splitlines()]
    message = " ".join(line for line in lines if line and not _CLUTTER.match(line))
    return re.sub(r" \[type=.*?input_type=\w+\]|Value error, |Parser key ", "", message) or str(error)
