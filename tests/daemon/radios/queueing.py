"""What every live radio must do with several transmissions and windows queued."""

from contextlib import ExitStack, closing

import numpy as np


def assert_keeps_to_its_queue(radio, signal, delay_radio_samples):
    rate_hz, count = radio.info.sample_rate_hz, 20 * signal.size
    gap, before = round(0.1 * rate_hz), radio.now_radio_samples()
    start = radio.soonest_radio_samples() + gap
    # Three transmissions, of which the second is cancelled. Windows: two that abut, a silent one, a far one.
    sends = [(start, signal), (start + gap, signal), (start + 2 * gap, signal / 2)]
    windows = [start, start + count, start + gap, start + 2 * gap, start + 10 * gap]
    with ExitStack() as stack:
        sent = [stack.enter_context(closing(radio.send(period, at, count))) for at, period in sends]
        captures = [stack.enter_context(closing(radio.receive(at, count))) for at in windows]
        sent[1].close()
        blocks = [capture.read(count) for capture in captures]
        sent[2].wait()
        assert not any(each.faults() for each in sent)
    assert not any(block.faults or block.gaps for block in blocks)
    matches = [np.abs(np.correlate(block.samples, signal, "valid")) for block in blocks]
    level = matches[0].max()
    assert [round(each[2 * signal.size :].max() / level, 1) for each in matches] == [1, 0, 0, 0.5, 0]
    assert (
        np.argmax(matches[0]) % signal.size
        == np.argmax(matches[3]) % signal.size
        == round(delay_radio_samples)
    )
    assert radio.now_radio_samples() >= start + 10 * gap + count > before

    with closing(radio.send(signal, start, count)) as late, closing(radio.receive(start, count)) as capture:
        assert capture.read(count).faults == {"late"}
        late.wait()
        assert late.faults() == {"late"}
