"""The library's page shows code that works."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/api.md"


def test_the_pages_example_works(capsys):
    [example] = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    exec(example, {})
    assert capsys.readouterr().out.startswith("True ")
