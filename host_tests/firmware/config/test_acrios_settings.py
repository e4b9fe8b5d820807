import pytest

from wmbridge.config import ConfigError
from wmbridge.config.acrios import acrios


def test_send_once_has_the_schedule_of_the_manual_by_default():
    schedule = acrios({"host": "127.0.0.1", "send_once": True})["send_once"]
    assert [schedule[name] for name in ("workdays_only", "day", "hour", "random_delay_s")] == [True, 3, 10, 7200]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"host": None}, "host: is required"),
        ({"imei": "1234"}, "imei: must have 15 digits"),
        ({"prefix": "imei"}, 'prefix: must be "imsi", or bytes in hex'),
        ({"send_once": {"day": 0}}, "send_once.day: .*1 to 31"),
        ({"send_once": {"utc_offset": "CET"}}, "send_once.utc_offset: .*no offset"),
    ],
)
def test_a_bad_setting_is_refused_with_its_place_and_cause(settings, cause):
    with pytest.raises(ConfigError, match=cause):
        acrios({"host": "127.0.0.1", **settings})
