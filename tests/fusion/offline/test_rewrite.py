"""A config is rewritten with all else as it was."""

import pytest

from fusion.config.document import Document
from fusion.offline.rewrite import with_values


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("a:\n  p: {q: 1e6}   # why\n", "a:\n  p: {q: 2.0e-07}   # why\n"),
        ("a:\n  p: {r: 1}\n", "a:\n  p: {r: 1, q: 2.0e-07}\n"),
        ("a:\n  p: {}\n", "a:\n  p: {q: 2.0e-07}\n"),
        ("a:\n  p:\n  r: 1\n", "a:\n  p: {q: 2.0e-07}\n  r: 1\n"),
        ("a:\n    r:\n    - 1  # one\n\n# b\nb: 2", "a:\n    r:\n    - 1  # one\n    p: {q: 2.0e-07}\n\n# b\nb: 2"),
        ("a:\r\n  r: é😀\r\n", "a:\r\n  r: é😀\r\n  p: {q: 2.0e-07}\r\n"),
        ("a:\r  r:\xa01 # c\rb: 2", "a:\r  r:\xa01 # c\r  p: {q: 2.0e-07}\rb: 2"),
        ("a:\n  r: >\n    text\nb: 2\n", "a:\n  r: >\n    text\n  p: {q: 2.0e-07}\nb: 2\n"),
        ('{"a": {"r": [1]\n}}', '{"a": {"r": [1], p: {q: 2.0e-07}\n}}'),
        ("a:\n  p: {q: &n 1}\nb: *n\n", "a:\n  p: {q: &n 2.0e-07}\nb: 1\n"),
        ("b: &b {p: {q: 1}}\na: *b\n", "b: &b {p: {q: 1}}\na: {p: {q: 2.0e-07}}\n"),
        (
            "b: &b {p: {r: 1}}\na:\n  <<: *b\n  s: 1\n",
            "b: &b {p: {r: 1}}\na:\n  <<: *b\n  s: 1\n  p: {r: 1, q: 2.0e-07}\n",
        ),
        ("b: &b {r: 1}\na:\n  <<: *b\n", "b: &b {r: 1}\na:\n  <<: {r: 1}\n  p: {q: 2.0e-07}\n"),
    ],
)
def test_only_the_value_changes(before, after):
    assert with_values(Document(before, "c"), {("a", "p", "q"): 2e-7}) == after
