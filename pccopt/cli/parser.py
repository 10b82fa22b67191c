"""A parser whose errors are one line, with the nearest name to one that is misspelt."""

import argparse
import sys
import textwrap
from typing import Any, NoReturn

from pccopt.errors import nearest, suggest

SCENARIOS = "a built-in scenario (paper, ship, vessel or worn) or a scenario file in TOML"
EXAMPLE = "Example: "


class _Formatter(argparse.HelpFormatter):
    """Keeps an example on one line, and the name of an option in one piece."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        return text if text.startswith(EXAMPLE) else super()._fill_text(text, width, indent)

    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(text, width, break_on_hyphens=False, break_long_words=False)


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working as soon as a release adds a similar option.
        super().__init__(allow_abbrev=False, formatter_class=_Formatter, **options)
        self._words: list[str] = []

    def shorten_usage(self) -> None:
        """List only the required arguments in the usage line, as the help lists them all."""
        words = []
        for action in self._actions:
            if not action.option_strings:
                form = {"?": "[{}]", "+": "{} ..."}.get(str(action.nargs), "{}")
                words.append(form.format(action.metavar))
            elif action.required:
                words.append(f"{action.option_strings[0]} {action.metavar}")
        self.usage = " ".join(["%(prog)s", *words, "[options]"])

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self._words = list(sys.argv[1:] if args is None else args)
        found, spare = super().parse_known_args(args, namespace)
        if spare:
            self.error(f"unrecognized arguments: {' '.join(spare)}")
        # Tells an option that was given its default value from one that was left out.
        found.stated = {word.partition("=")[0] for word in self._words if word.startswith("--")}
        return found, spare

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            hint = suggest(str(value), map(str, action.choices))
            raise argparse.ArgumentError(action, f"invalid choice: {value!r}; {hint}")

    def error(self, message: str) -> NoReturn:
        # A misspelt option also shows as one that is missing, so it is looked for first.
        if message.startswith(("unrecognized", "the following")):
            message = self._misspelt() or message
        self.exit(2, f"{self.prog}: {message}{'; see --help' * ('; ' not in message)}\n")

    def _misspelt(self) -> str | None:
        known = [name.lstrip("-") for name in self._option_string_actions]
        for word in self._words:
            option = word.partition("=")[0]
            if option.startswith("--") and option not in self._option_string_actions:
                begun = (name for name in known if option[2:] and name.startswith(option[2:]))
                near = next(begun, None) or nearest(option[2:], known)
                hint = f"; did you mean '--{near}'?" if near else ""
                return f"unrecognized option {option}{hint}"
        return None


def add_command(
    commands: Any, name: str, code: str, summary: str, *, example: str, scenario: bool = True
) -> Any:
    """`code` names the function that runs the command, and `example` has typical arguments."""
    parser = commands.add_parser(
        name,
        help=summary.partition(". ")[0].removesuffix(".").replace("%", "%%") + ".",
        description=summary,
        epilog=f"{EXAMPLE}pccopt {name} {example}",
    )
    parser.set_defaults(command=code)
    parser.add_argument(
        "--json", action="store_true",
        help="print the result as one JSON object, and show no progress",
    )  # fmt: skip
    if scenario:
        parser.add_argument(
            "--scenario", default="paper", metavar="NAME|FILE",
            help=f"the plant, its prices and its constraints: {SCENARIOS} (default: paper)",
        )  # fmt: skip
    return parser
