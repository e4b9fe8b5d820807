import pytest

from wmbridge.config import ConfigError
from wmbridge.config.console import tcp_lines, web


def test_the_web_page_needs_only_a_password():
    assert web({"password": "open sesame"}) == {"password": "open sesame", "port": None, "address": None}


def test_true_and_false_switch_the_ports():
    assert tcp_lines(True) == tcp_lines({}) == {"port": 9011, "address": None}
    assert tcp_lines(False) is None
    assert web(False) is None


def test_an_address_loses_its_padding():
    assert tcp_lines({"address": " 127.000.0.01"})["address"] == "127.0.0.1"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (True, "needs a password"),
        ({}, "password: is required"),
        ({"password": "hunter2"}, "password: must have 8 to 64 characters"),
        ({"password": "hunter2hunter2", "prot": 80}, 'did you mean "port"'),
        ({"password": "hunter2hunter2", "address": "localhost"}, "address: must be an IPv4 address"),
        ({"password": "hunter2hunter2", "address": "10.0.0.256"}, "address: must be an IPv4 address"),
        ({"password": "hunter2hunter2", "address": "10.0..1"}, "address: must be an IPv4 address"),
    ],
)
def test_a_fault_is_named_and_the_password_is_not(settings, message):
    with pytest.raises(ConfigError, match=message) as caught:
        web(settings)
    assert "hunter2" not in str(caught.value)
