from wmbridge.wmbus.decoder import Decoder
from wmbridge_tools.benchmarks import decoding


def test_the_benchmarks_telegrams_are_all_read_and_their_values_change():
    decoder = Decoder()
    telegrams = decoding.varied(decoding.originals_of(None)[:1], 50)
    readings = [decoder.decode(telegram) for telegram in telegrams]
    assert [reading.error for reading in readings] == [None] * 50
    assert len({reading.to_json() for reading in readings}) > 40
