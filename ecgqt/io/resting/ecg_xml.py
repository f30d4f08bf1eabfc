"""Tell the XML formats of resting ECGs apart: HL7 aECG, GE MUSE and Philips Sierra."""

import re
from pathlib import Path

from ecgqt.errors import InputError
from ecgqt.io.contents import Contents
from ecgqt.io.limits import MAX_XML_BYTES
from ecgqt.io.resting import safe_xml
from ecgqt.io.resting.aecg import read_aecg
from ecgqt.io.resting.muse import read_muse
from ecgqt.io.resting.sierra import read_sierra
from ecgqt.io.resting.strips import whole_file

_READERS = {"AnnotatedECG": read_aecg, "RestingECG": read_muse, "restingecgdata": read_sierra}
_OPENING = re.compile(rf"<(\?xml|!--|!DOCTYPE|([\w.-]+:)?({'|'.join(_READERS)})\b)")


def recognises(head: bytes) -> bool:
    """Say whether a file that starts so is XML."""
    return _OPENING.match(safe_xml.decode(head)) is not None


def read_contents(path: Path) -> Contents:
    """Read the rhythm strip of an XML file."""
    notes: list[str] = []
    root = safe_xml.parse(whole_file(path, MAX_XML_BYTES, "XML"), notes)
    ecgs = [element for element in root.iter() if element.tag in _READERS]
    if not ecgs:
        raise InputError(
            "This XML holds no HL7 aECG, GE MUSE or Philips Sierra ECG; export one of those."
        )
    if len(ecgs) > 1:
        raise InputError(f"This XML holds {len(ecgs)} ECGs; export each to a file of its own.")
    return _READERS[ecgs[0].tag](ecgs[0], notes)
