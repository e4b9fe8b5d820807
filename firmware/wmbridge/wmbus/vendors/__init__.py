"""Choosing a meter's profile from its header."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def profile_for(manufacturer: str, version: int, device_type: int, own: "list[dict[str, Any]]") -> "dict[str, Any]":
    for profile in own:
        if (
            manufacturer == profile["manufacturer"]
            and version in profile.get("versions", (version,))
            and device_type in profile.get("types", (device_type,))
        ):
            return profile
    return {}
