"""Choosing a meter's profile from its header. A maker's module is loaded when the first of its meters is heard.

Each module has `PROFILES`, of which the first that fits is taken. A profile is a dict, and every key is optional:

    manufacturer, versions, types    which meters it is for
    device_type    the standard type, where the header has a code of the maker's own
    status_bits    names of the status byte's top three bits
    fields         by a record's usual name: a new name, None to hide it, or a dict of `name`, `exponent`,
                   `status` (names of its bits), `mask` and `step` (a converter and its argument)
    factory_key    tried in security mode 5 when the user gives no key
    unpack         f(message, reading): reads a payload that holds no standard records and returns True, or
                   returns False to have the payload, which it may have descrambled, read as records
    finish         f(tail_at, reading): adds to the records; manufacturer data starts at `tail_at`, or that is 0
"""

from wmbridge.wmbus import part

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Profile = dict[str, Any]

MAKERS = """
apator APA APT
bfw BFW
bmeters BMP BMT
diehl DME EWT HYD SAP SPL
gwf GWF
kamstrup KAM KAW
lansen LAS
plain AAA DEV DWZ EFE EIE ELT EMH ESY GSS IMT INE KDN NES NZR RAM REL VIP
qundis LSE QDS
techem TCH
zenner ZRI
"""


def _first_fit(profiles: "list[Profile]", manufacturer: str, version: int, device_type: int) -> "Profile":
    for profile in profiles:
        if (
            manufacturer in profile.get("manufacturer", manufacturer)
            and version in profile.get("versions", (version,))
            and device_type in profile.get("types", (device_type,))
        ):
            return profile
    return {}


def profile_for(manufacturer: str, version: int, device_type: int, own: "list[Profile]") -> "Profile":
    """Return the built-in profile, with the keys of the user's `own` laid over it."""
    profile: Profile = {}
    at = MAKERS.find(manufacturer)
    if at >= 0:
        module = MAKERS[MAKERS.rfind("\n", 0, at) : at].split()[0]
        profile = _first_fit(part("vendors." + module).PROFILES, manufacturer, version, device_type)
    changes = _first_fit(own, manufacturer, version, device_type)
    return part("own_profiles").merge(profile, changes) if changes else profile
