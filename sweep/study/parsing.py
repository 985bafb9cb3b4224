"""Read a text file however an editor saved it, and parse TOML, explaining every bad line."""

import codecs
import os
import re
import tomllib
from typing import Any

from sweep.study.faults import Problems, shown
from sweep.study.values import MAX_FILE_BYTES, UNREADABLE, number_advice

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
# What word processors, web pages and PDFs put in place of plain characters.
_TYPOGRAPHY = str.maketrans("“”„‘’−–\xa0\u2009\u202f\u3000", '"""\'\'--    ', "\u200b\u200e\ufeff")
_ASSIGNMENT = re.compile(r"""\s*+([\w"'][\w"'. \t-]*+)=""")
_HEADER = re.compile(r"""\s*+\[++\s*+["']?[^\W\d]""")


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


def parse(data: bytes, problems: Problems) -> dict[str, Any]:
    """The document. A value that is not TOML is noted, and replaced by `UNREADABLE`."""
    text = decode(data, problems)
    _check_lists(text, problems)
    try:
        return _loads(text)
    except ValueError:
        mended = _mend(text, problems)
    # What is left shows only in the whole: a key or a table given twice.
    lines = mended.split("\n")
    while True:
        try:
            return _loads("\n".join(lines))
        except ValueError as error:
            index = _index(error, otherwise=len(lines) - 1)
            problems.add(f"line {index + 1}", _advice(lines[index], error))
            if not _ASSIGNMENT.match(lines[index]):
                raise problems.error() from None
            lines[index] = ""


def _loads(text: str) -> dict[str, Any]:
    # The parser's time and memory grow with the square of a dotted key's length.
    if re.search(r"(?m)^(?:[^.,=#\n]*+\.){100}", text):
        raise ValueError("a key is nested too deeply")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("brackets are nested too deeply") from None


def _check_lists(text: str, problems: Problems) -> None:
    """``[95,5, 100,5]`` and ``[8,192, 16,384]`` are valid TOML, but not for two numbers."""
    for number, line in enumerate(text.split("\n"), start=1):
        found = re.match(r"\s*+([\w.-]++)\s*+=\s*+\[([-+\d.,\s]++)\]", line)
        if not found:
            continue
        counts = found[1].rpartition(".")[2].upper() in ("N", "M")
        one_number = r"\d{1,3}(,\d{3})+" if counts else r"[-+]?\d+,\d+"
        items = re.split(r",\s+", found[2].strip())
        joined = [item for item in items if re.fullmatch(one_number, item)]
        if joined and len(items) > 1:
            problems.add(
                f"line {number}",
                f"{found[1]}: {shown(joined[0])} may be one number or two; write one without "
                "a comma (1024, 1.5), or two with a space after the comma",
            )


def _mend(text: str, problems: Problems) -> str:
    """Try each statement alone, as the parser stops at its first error. Keeps line numbers."""
    statements: list[list[str]] = [[]]
    for line in text.split("\n"):
        start = line[:200].translate(_TYPOGRAPHY)
        if _ASSIGNMENT.match(start) or _HEADER.match(start):
            statements.append([])
        statements[-1].append(line)
    mended: list[str] = []
    for lines in statements:
        if _fault(lines) is None:
            mended += lines
            continue
        plain = "\n".join(lines).translate(_TYPOGRAPHY).split("\n")
        while plain:
            taken = _mend_statement(plain, len(mended) + 1, problems)
            mended += taken
            plain = plain[len(taken) :]
    return "\n".join(mended)


def _mend_statement(lines: list[str], number: int, problems: Problems) -> list[str]:
    """Valid TOML in place of the first of `lines`, or of as many as belong together."""
    error = _fault(lines)
    if error is None:
        return lines
    # The fault may be in a stray line after a good statement.
    good = _index(error, otherwise=0)
    if good and _fault(lines[:good]) is None:
        return lines[:good]
    problems.add(f"line {number + good}", _advice(lines[good], error))
    if assignment := _ASSIGNMENT.match(lines[0]):
        stand_in = f'{assignment[1]} = "\\u0000{UNREADABLE[1:]}"'
        return ["" if _fault([stand_in]) else stand_in] + [""] * (len(lines) - 1)
    if _HEADER.match(lines[0]):
        # Its keys would be blamed on the table before, so no more than syntax can be checked.
        raise problems.error()
    return [""]


def _fault(lines: list[str]) -> ValueError | None:
    try:
        _loads("\n".join(lines) + "\n")
    except ValueError as error:
        return error
    return None


def _index(error: ValueError, otherwise: int) -> int:
    """The index of the line that the parser blames, if it blames one."""
    found = re.search(r"\(at line (\d+), column \d+\)$", str(error))
    return int(found[1]) - 1 if found else otherwise


def _advice(line: str, error: ValueError) -> str:
    """What is wrong with a line and how to write it, or else the parser's own words."""
    code = line.partition("#")[0].strip()[:200]
    reason = re.sub(r" \(at .*\)$", "", str(error))[:200]
    if re.search("overwrite|twice|Duplicate", reason):
        return f"{shown(code)} repeats an earlier key or table; keep one"
    if _HEADER.match(code):
        return f'cannot read {shown(code)}; write a table like [grid] or [process."my label"]'
    if assignment := _ASSIGNMENT.match(code):
        key, value = assignment[1].strip(), code[assignment.end() :].strip()
        return f"{key}: {_value_advice(value) or f'cannot read {shown(value)} ({reason})'}"
    if advice := _number_in(code):
        return advice
    return f"cannot read {shown(code)} ({reason}); write key = value, or # before a comment"


def _value_advice(value: str) -> str | None:
    if not value:
        return "the value is missing"
    if re.search(r"\{[^{}=]*:", re.sub(r'"[^"]*"', "", value)):
        return 'steps and dividends need quotes, as in "{0.5: 90, 1: 80}"'
    if advice := number_advice(value) or _number_in(re.sub(r'"[^"]*"', '""', value)):
        return advice
    if value.lower() == "nan":
        return "NaN is not allowed; give a number"
    if value.lower() in ("inf", "infinity", "∞"):
        return "write infinity as inf"
    if re.fullmatch(r"[^\W\d][^\"',]*", value):
        return f'text needs quotes; write "{value}"'
    if value[0] not in "[{" and "," in value.rstrip(","):
        return f"a list needs square brackets; write [{value.strip('()')}]"
    if value[0] == "[" and re.search(r"[\[,]\s*[^\W\d]", re.sub(r'"[^"]*"|inf', "0", value)):
        return 'text in a list needs quotes, as in ["FL", "FGM"]'
    if value[0] == "[" and re.search(r"[\[,]\s*,", value):
        return "the list has an empty value; remove the extra comma"
    if value[0] == "[" and "]" not in value:
        return "the list is not closed; end it with ]"
    if value[0] == "[":
        return f"cannot read {shown(value)}; put commas between values, as in [1, 2]"
    if value[0] == "{":
        return f"cannot read {shown(value)}; write a range on one line, {{ min = 1, max = 2 }}"
    return None


def _number_in(code: str) -> str | None:
    """Advice on the first misspelt number in a list or range."""
    for token in re.split(r"[\[\]{};=]|,\s", code):
        token = token.strip().rstrip(",")
        if advice := number_advice(token):
            return advice
        if re.fullmatch(r"[-+]?(\.\d+|\d+\.|0\d+\.?\d*)([eE][-+]?\d+)?", token):
            return f"TOML does not take {shown(token)} as a number; write {float(token)}"
    return None
