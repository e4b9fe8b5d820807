"""Every message of the ACRIOS protocol, for servers and tools. A bridge never loads this."""

from wmbridge.protocols import acrios, acrios_bootloader

TYPE_CHECKING = False
if TYPE_CHECKING:
    from wmbridge.protocols.acrios import Fields

MODES = ("S", "T/C", "M", "SENSUS434", "BUP433", "BUP868")

UPLINKS = (
    acrios.UPLINKS
    + acrios_bootloader.UPLINKS
    + ";legacy_gather_report =FF found:bytes"
    + ";extended_status =F2 script:z signal:B battery_mv:H imei:z"
    + ";sontex_frame =F0FB index:B frame:bytes"
    + ";legacy_data_report = index:B telegram:bytes"  # has no command: any first byte below F0 is an index
)
DOWNLINKS = acrios.DOWNLINKS + acrios_bootloader.DOWNLINKS


def found_indexes(report: "Fields") -> "list[int]":
    """Return the places in the id list that a gather report marks as heard."""
    bits = report["found"]
    return [index for index in range(8 * len(bits)) if bits[index >> 3] >> (index & 7) & 1]


def chunk_crc8(data: bytes) -> int:
    """Return the checksum with which the bootloader confirms a chunk: CRC-8/MAXIM."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8C if crc & 1 else 0)
    return crc
