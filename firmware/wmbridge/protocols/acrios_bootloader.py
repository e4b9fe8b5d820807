"""Layouts of the messages of an ACRIOS converter's bootloader, in the notation of `acrios`.

The manual names four kinds of request without their codes; 1 to 3 are taken from its order. Five commands unpack
the scratchpad into flash, and it does not tell them apart.
"""

UPLINKS = (
    ";boot_request =F9 version:2 =00 imei:z imsi:z iccid:z chip_eui:12 flash_kb:I package:I chip_id:I"
    " bootloader_crc:H config_crc:H application_crc:H script_crc:H fragment_crc:H"
    ";boot_request_modem =F9 version:2 =01 imei:z imsi:z iccid:z"
    ";boot_request_chip =F9 version:2 =02 chip_eui:12 flash_kb:I package:I chip_id:I"
    ";boot_request_crcs =F9 version:2 =03 bootloader_crc:H config_crc:H application_crc:H script_crc:H fragment_crc:H"
    ";at_command_answer =F741 text:text"
    ";page_crcs_answer =F743 pages[ crc:H"
    ";erase_page_answer =F744 address:I"
    ";get_chip_answer =F747 chip_eui:12 flash_kb:I package:I chip_id:I"
    ";boot_answer =F74B"
    ";clear_timeout_answer =F74C"
    ";get_eui_answer =F74D chip_eui:12"
    ";get_imei_answer =F74E imei:z"
    ";flash_from_qspi_answer =F751"
    ";read_chunk_answer =F752 address:I data:sized"
    ";get_imsi_answer =F753 imsi:text"
    ";test_pages_answer =F754 result:bytes"
    ";write_chunk_answer =F757 address:I size:H crc8:B"
)

DOWNLINKS = (
    ";at_command =41 text:text"
    ";page_crcs =43"
    ";erase_page =44 address:I"
    ";get_chip =47"
    ";clear_timeout =4C"
    ";get_eui =4D"
    ";get_imei =4E"
    ";flash_from_qspi =51"
    ";read_chunk =52 address:I size:H"
    ";get_imsi =53"
    ";test_pages =54"
    ";write_chunk =57 address:I data:sized"
)

for _letter in "xeiyu":
    _code = ord(_letter.upper())
    DOWNLINKS += ";flash_%s =%02X address:I crc8:B" % (_letter, _code)
    UPLINKS += ";flash_%s_answer =F7%02X address:I crc8:B ? error:B ? driver_flags:I" % (_letter, _code)
