"""The examples of the released manuals. examples/ has a file for each page, with each example once.

An example is never edited. If a break stops it, a block of the language `diff` follows it. The rest of that
block's first line quotes the break from CHANGELOG.md, and each pair of lines replaces a piece of the example:

    ```diff run `fracpipe archive` onto a zip that exists
    -fracpipe archive results
    +fracpipe archive --force results
    ```
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).parents[2]
FOLDER = Path(__file__).with_name("examples")
_BLOCK = re.compile(r"^```(\w*) ?([^\n]*)\n(.*?)^```$", flags=re.DOTALL | re.MULTILINE)


@dataclass
class Example:
    language: str
    released: str
    steps: dict[str, str] = field(default_factory=dict)

    @property
    def upgraded(self):
        text = self.released
        for step in self.steps.values():
            for old, new in re.findall(r"^-(.*)\n\+(.*)$", step, flags=re.MULTILINE):
                assert old in text, f"the step has no place in its example: {old}"
                text = text.replace(old, new)
        return text


def manual():
    """Today's pages for users, by their names in the record."""
    paths = {"readme": ROOT / "README.md", "configuration": ROOT / "config/README.md"}
    paths |= {path.stem: path for path in sorted(ROOT.glob("docs/*.md"))}
    del paths["architecture"], paths["development"]
    return {name: path.read_text(encoding="utf-8") for name, path in paths.items()}


def examples_in(page):
    examples = []
    for language, remark, text in _BLOCK.findall(page):
        if language == "diff":
            examples[-1].steps[remark] = text
        elif language in ("python", "sh", "yaml", "text"):
            examples.append(Example(language, text))
    return examples


def recorded():
    return {path.stem: examples_in(path.read_text(encoding="utf-8")) for path in sorted(FOLDER.glob("*.md"))}


def record(name, page, release):
    """Adds those of the page's examples that are new."""
    known = {text for one in recorded().get(name, []) for text in (one.released, one.upgraded)}
    for example in examples_in(page):
        if example.released not in known:
            with (FOLDER / f"{name}.md").open("a", encoding="utf-8") as file:
                file.write(f"```{example.language} since {release}\n{example.released}```\n\n")
