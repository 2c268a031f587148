"""Telling a normal from its tumour, by their names or by what the user says."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.text.files import TextFile

Role = Literal["normal", "tumour"]

# TCGA's and TARGET's codes are 01 to 09 for tumours, and 10 to 19 for normals.
_BARCODE = re.compile(r"((?:tcga|target)[-._]\w\w[-._][a-z0-9]{4,6})[-._]([01])\d(?!\d)")
_WORDS = re.compile(
    r"(?P<normal>non[-_ ]?tumou?r|(?<!ab)(?<!non)(?<!non[-_])normal(?!i[sz])|germline)|tumou?r"
)
# These are parts of other words too, so they count only on their own, or beside a number.
_HINTS = re.compile(
    r"(?<![a-z])(?:(?P<normal>n|nor|norm|nml|bl|gl|blood|pbmc|buffy|saliva|control|ctrl)"
    r"|t|tum|primary|met|metastasis|relapse|cancer)(?![a-z])"
)


def _plain(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", name[:1000]).lower()


def role_of(name: str, hints: bool = True) -> Role | None:
    """The last word decides, as in `P1.tumour_normalBAF`. `T_vs_N` is a tumour's."""
    name = _plain(name)
    versus = re.search(r"[-._]vs?[-._][^.]*", name)
    name = name.replace(versus[0], "") if versus and role_of(name[: versus.start()]) else name
    if words := list(_WORDS.finditer(name)):
        return "normal" if words[-1]["normal"] else "tumour"
    if barcode := _BARCODE.search(name):
        return "normal" if barcode[2] == "1" else "tumour"
    said = {bool(hint["normal"]) for hint in _HINTS.finditer(name) if hints}
    return None if len(said) != 1 else "normal" if said.pop() else "tumour"


def patient_of(name: str) -> str:
    """What the names of a tumour and its normal share."""
    if barcode := _BARCODE.search(name := _plain(name)):
        return re.sub(r"[\W_]", "", barcode[1])
    return re.sub(r"[\W_]", "", _HINTS.sub("", _WORDS.sub("_", name)))


def normals_by_name(names: Sequence[str]) -> dict[int, int]:
    """Each tumour's normal. Empty unless every sample is one or the other."""
    roles, patients = list(map(role_of, names)), list(map(patient_of, names))
    if len(names) == 2 and "normal" not in roles:
        for tumour, other in ((0, 1), (1, 0)):
            is_plain = role_of(names[tumour], hints=False) == "tumour" and roles[other] is None
            if is_plain and patients[tumour] in ("", patients[other]):
                return {tumour: other}
    normals = [at for at, role in enumerate(roles) if role == "normal"]
    tumours = [at for at, role in enumerate(roles) if role != "normal"]
    if len(normals) == 1:
        patient = patients[normal := normals[0]]
        is_plain = bool(role_of(names[normal], hints=False)) and (len(names) == 2 or not patient)
        fits = (
            roles[at] or (patient and patients[at].startswith(patient)) or is_plain
            for at in tumours
        )
        return dict.fromkeys(tumours, normal) if all(fits) else {}
    of = {patients[at]: at for at in normals}
    is_whole = len(of) == len(normals) and {patients[at] for at in tumours} == set(of)
    return {at: of[patients[at]] for at in tumours} if is_whole else {}


def names_a_pair(options: ReadOptions) -> bool:
    return options.normal_sample is not None or options.tumour_sample is not None


def as_told(
    text: TextFile, names: Sequence[str], options: ReadOptions
) -> tuple[int | None, int | None]:
    """The normal and the tumour, as far as the options settle them."""

    def find(role: str, name: str | None) -> int | None:
        found = [at for at, one in enumerate(names) if one == name] or [
            at for at, one in enumerate(names) if name and one.lower() == name.lower()
        ]
        if name is not None and len(found) != 1:
            message = f"it has no sample {name!r}; for --{role}-sample, choose from"
            raise text.error(None, f"{message} {some_of(list(names), 12)}")
        return found[0] if found else None

    normal, tumour = find("normal", options.normal_sample), find("tumour", options.tumour_sample)
    if normal is not None and (len(names) == 1 or normal == tumour):
        raise text.error(None, f"{names[normal]!r} is the normal; give its tumour too")
    return 1 - tumour if tumour is not None and len(names) == 2 else normal, tumour


class Named(NamedTuple):
    """A file that holds only tumours, or only normals."""

    path: str
    file_name: str
    samples: Sequence[str]

    def is_called(self, name: str | None) -> bool:
        return name in (self.path, self.file_name, self.file_name.split(".")[0], *self.samples)

    def role(self) -> Role | None:
        # A VCF is often called germline for its variants, whoever's they are.
        name = re.sub(r"(?i)germline(?=.*\.vcf)", "", self.file_name)
        for file_name, hints in ((name, False), (name, True), (self.file_name, False)):
            roles = {role_of(sample, hints) for sample in self.samples}
            if role := role_of(file_name, hints) or (len(roles) == 1 and roles.pop()):
                return role
        return None


def normal_files(files: Sequence[Named], options: ReadOptions) -> dict[int, int]:
    """For each tumour's file that has one, its normal's."""
    every = range(len(files))
    if names_a_pair(options):
        normals = [at for at in every if files[at].is_called(options.normal_sample)]
        tumours = [at for at in every if files[at].is_called(options.tumour_sample)]
        if options.normal_sample is None:
            normals = [at for at in every if at not in tumours]
        if options.tumour_sample is None:
            tumours = [at for at in every if at not in normals]
        if len(normals) != 1 or not tumours or normals[0] in tumours:
            raise InputError(
                "--normal-sample and --tumour-sample do not settle a pair among "
                f"{some_of([file.file_name for file in files])}; give a file's or a sample's name"
            )
        return dict.fromkeys(tumours, normals[0])
    roles = [file.role() for file in files]
    normals = [at for at in every if roles[at] == "normal"]
    tumours = [at for at in every if roles[at] != "normal"]
    if len(normals) == len(tumours) == 1:
        # Relatives' VCFs often come in twos, so a mere hint such as `blood` does not pair them.
        normal = files[normals[0]]
        is_plain = any(role_of(name, hints=False) for name in (normal.file_name, *normal.samples))
        if is_plain or roles[tumours[0]] or ".vcf" not in normal.file_name.lower():
            return {tumours[0]: normals[0]}
    pairs: dict[int, int] = {}
    for names in ([file.samples[0] for file in files], [file.file_name for file in files]):
        patients = list(map(patient_of, names))
        counts = Counter(patients[at] for at in normals)
        of = {patients[at]: at for at in normals if counts[patients[at]] == 1}
        pairs |= {at: of[patients[at]] for at in tumours if patients[at] in of}
    return pairs


def refuse_pair(text: TextFile, options: ReadOptions) -> None:
    if names_a_pair(options):
        raise text.error(
            None,
            "--normal-sample and --tumour-sample choose among the samples of a VCF or snp-pileup, "
            "or among files of one sample's alleles each, and nothing here is such a pair; leave "
            "them out. If a seqz or AMBER's table has the two swapped, make it again",
        )
