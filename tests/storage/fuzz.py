"""Mangle a file of each format, and read it: python -m tests.storage.fuzz SECONDS"""

import gzip
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import streamhaar as sh
from streamhaar_storage.model.cohort import check_cohort
from streamhaar_storage.options import READ_FORMATS
from tests.storage.examples import EXAMPLES

TOKENS = [
    *(bytes([byte]) for byte in b'\t,;| "\r\n\0#@:-.=0\xff\x1a\x0c'),
    *(
        b"NA",
        b"1e999",
        b"-5",
        b"9" * 25,
        b"1,234",
        b"1.234",
        b"\xef\xbb\xbf",
        b"\xff\xfe",
        b"track ",
    ),
    *(b"sample", b"end", b"weight", b"error", b"log2", b"fixedStep", "\u00b2\u0661\u2028".encode()),
]


def mutated(seed):
    """A file's name, its content, and the options to read it with."""
    dice = random.Random(seed)
    name = dice.choice(list(EXAMPLES))
    data = EXAMPLES[name][0].encode()
    for _ in range(dice.randint(1, 4)):
        pieces = dice.choice(
            [re.split(rb"([\t,\n ])", data), data.splitlines(True), [bytes([b]) for b in data]]
        ) or [b""]
        at = dice.randrange(len(pieces))
        other = dice.choice(list(EXAMPLES.values()))[0].encode().splitlines(True)
        replacements = [
            b"",
            pieces[at] * 2,
            dice.choice(pieces),
            dice.choice(TOKENS),
            dice.choice(other),
        ]
        pieces[at] = dice.choice([*replacements, pieces[at] + dice.choice(TOKENS)])
        data = b"".join(pieces[: at + 1] if dice.random() < 0.05 else pieces)
    if dice.random() < 0.05:
        data = bytearray(gzip.compress(data, mtime=0))
        data[dice.randrange(len(data))] ^= dice.randrange(2)
    return name, bytes(data), {"format": dice.choice(READ_FORMATS)} if dice.random() < 0.1 else {}


def attempt(name, data, options, folder):
    (folder / name).write_bytes(data)
    try:
        check_cohort(sh.open_cohort(folder / name, **options))
    except sh.InputError as error:
        message = str(error)
    else:
        return "read"
    assert name in message
    return "refused"


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", sh.DataWarning)
    outcomes, deadline, seed = Counter(), time.monotonic() + float(sys.argv[1]), 1000
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < deadline:
            try:
                outcomes[attempt(*mutated(seed := seed + 1), Path(folder))] += 1
            except Exception as error:
                own = [
                    f
                    for f in traceback.extract_tb(error.__traceback__)
                    if "streamhaar" in f.filename
                ]
                outcomes[fault := f"{type(error).__name__} in {own[-1].name if own else '?'}"] += 1
                if outcomes[fault] == 1:
                    print(f"seed {seed}: {fault}: {error}\n  {mutated(seed)}")
    print(dict(outcomes))
    sys.exit(len(outcomes) > 2)
