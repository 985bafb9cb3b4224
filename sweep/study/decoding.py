"""Read a text file, however an editor saved it."""

import codecs
import os
import re

from sweep.study.ceilings import MAX_FILE_BYTES
from sweep.study.faults import Problems

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*+"|'[^']*+'|[^#])*+""")
# Another script read as Windows-1252 shows as runs of accented letters, or as rare signs.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{3}|\b[À-ÿ]{2}\b|[^\0-\x7fÀ-ÿŒœŠšŽžŸ€£¥¢§°±²³¼½¾µºª®©™•·´¡¿«»–—‘’“”„…\xa0]"
)


def read_bytes(
    path: str | os.PathLike[str], problems: Problems, most: int = MAX_FILE_BYTES
) -> bytes:
    """The file's content, or a StudyError if it cannot be read or is too large."""
    try:
        with open(path, "rb") as file:
            data = file.read(most + 1)
    except IsADirectoryError:
        problems.add("", "this is a folder, not a file")
    except (OSError, ValueError) as error:
        problems.add("", f"cannot be read: {getattr(error, 'strerror', error)}")
    else:
        if len(data) <= most:
            return data
        problems.add("", f"larger than the limit of {most:,} bytes")
    raise problems.error()


def decode(data: bytes, problems: Problems, form: str = "TOML") -> str:
    """The text, with plain newlines, or a StudyError if its encoding cannot be told."""
    wide = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if wide is None and b"\0" in data[:2]:
        wide = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if wide:
        try:
            data = data.decode(wide).encode()
        except UnicodeDecodeError:
            problems.add("", f"not valid {wide.upper()} text; save it as UTF-8")
            raise problems.error() from None
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if b"\0" in data:
        problems.add("", f"this is not a text file; save it as plain text, in {form}")
        raise problems.error()
    lines = enumerate(data.replace(b"\r\r\n", b"\n").splitlines(), start=1)
    text = "".join(f"{_decode_line(line, number, problems)}\n" for number, line in lines)
    problems.raise_any()
    return text


def _decode_line(line: bytes, number: int, problems: Problems) -> str:
    """Line by line, as a line pasted in from elsewhere may be in another encoding."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        text = line.decode("cp1252", errors="replace")
    code = _BEFORE_COMMENT.match(text)
    if code and _NOT_WESTERN.search(code[0]):
        problems.add(f"line {number}", "its code page cannot be told; save the file as UTF-8")
    return text
