"""`servo: linuxptp` against the equations of ptp4l's servo, and beside the default."""

import math

import numpy as np
import pytest
from support.clocks import clocks_alone

from droopnet_core.messages import ACQUIRING, HOLDOVER, LOCKED
from droopnet_node.receiver import Receiver
from droopnet_node.servo import LinuxptpServo

PTP4L = {"type": "ptp", "servo": "linuxptp"}


def noise_gains():
    """The rms of the clock's error, the integrator and the whole correction over that of white noise, at 1 Hz."""
    error, integral, squares = 0.0, 0.0, np.zeros(3)
    for noise in [1.0] + [0.0] * 200:
        integral += 0.3 * (error + noise)
        correction = 0.7 * (error + noise) + integral
        error -= correction
        squares += np.square([error, integral, correction])
    return dict(zip(("error", "slewing", "linuxptp"), np.sqrt(squares), strict=True))


def test_it_stays_locked_in_jitter_that_unlocks_the_default():
    errors, locks = clocks_alone(PTP4L | {"jitter": 30e-6}, 200, count=50)
    assert (locks == LOCKED).all()
    assert errors[10:].std() == pytest.approx(30e-6 / math.sqrt(2) * noise_gains()["error"], rel=0.03)
    assert np.mean(clocks_alone({"type": "ptp", "jitter": 30e-6}, 200, count=50)[1] != LOCKED) > 0.5


@pytest.mark.parametrize("servo", ["slewing", "linuxptp"])
def test_only_it_holds_the_proportional_term(servo):
    errors, locks = clocks_alone(PTP4L | {"servo": servo}, 30, [{"at": 25, "do": "cut_sync"}], count=1000)
    expected = 100e-9 / math.sqrt(2) * noise_gains()[servo]
    assert (errors[-1] - errors[-2]).std() == pytest.approx(expected, rel=0.07)
    assert (locks[-1] == HOLDOVER).all()


def knocked(sync, seconds):
    knock = {"at": 1, "do": "step_clock", "converter": "c1", "seconds": seconds}
    errors, locks = clocks_alone(PTP4L | {"jitter": 0} | sync, 5, [knock])
    return errors[1:, 0], locks[1:, 0].tolist()


def test_a_large_offset_goes_through_the_pi_loop():
    errors, locks = knocked({}, 1e-3)
    assert errors[:4] == pytest.approx([1e-3, 0, -0.3e-3, -0.3e-3], abs=1e-12) and set(locks) == {LOCKED}


def test_max_frequency_clips_and_stops_the_integrator():
    errors, _ = knocked({"slew_ppm": 400}, 1e-3)
    assert errors == pytest.approx([1e-3, 0.6e-3, 0.2e-3, 0, -0.06e-3], abs=1e-12)


def test_a_step_threshold_starts_it_over():
    errors, locks = knocked({"relock": "step"}, 1e-3)
    assert errors == pytest.approx([1e-3, 1e-3, 0, 0, 0], abs=1e-12)
    assert locks == [ACQUIRING, ACQUIRING, LOCKED, LOCKED, LOCKED]


def test_it_starts_with_a_rate_from_two_samples_and_steps_only_if_far():
    servo, never = LinuxptpServo(2, 1.0, 0.1), np.zeros(2, bool)
    assert not servo.sample(np.array([100e-6, 1e-6]), 0.0, never).any()
    assert servo.sample(np.array([107e-6, 4e-6]), 0.0, never) == pytest.approx([-107e-6, 0])
    assert servo.steer(np.zeros(2)) == pytest.approx([-7e-6, -3e-6])


def test_the_delay_filter_is_a_moving_median():
    receiver, zero = Receiver(1, True, 3), np.zeros(1)
    exchanges = [(5, 5), (7, 7), (np.nan, np.nan), (6, 40), (9, 9)]
    offsets = [receiver.offsets(np.array([[0, down, down + up]]), zero)[1][0] for down, up in exchanges]
    assert offsets == pytest.approx([5 - 5, 7 - 6, np.nan, 6 - 7, 9 - 9], nan_ok=True)
