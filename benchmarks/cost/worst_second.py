"""The dearest second of noisy signals, which decides what clock is enough."""

import numpy as np
from scipy import signal

from beatwire.device import load_model
from beatwire.host.firmware.cost import CPUS, measure_cost
from beatwire.recordings import Recording, open_recording, simulate

FS, SECONDS = 360, 30


def signals() -> list[Recording]:
    # In nstdb the noise begins after five minutes.
    motion = open_recording("nstdb/119e06").read(300 * FS, 420 * FS)
    made = [Recording("electrode motion at 6 dB", FS, motion.samples)]
    band = signal.butter(2, (8, 25), "bandpass", fs=FS, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(0).normal(size=FS * SECONDS))
    for rate in (70, 250):
        ecg = simulate(SECONDS, FS, heart_rate=rate).recording.samples
        # Any louder, and peaks are passed over as steady noise, which is cheap.
        loudness = np.linspace(0, 0.25, len(ecg)) * np.ptp(ecg) / noise.std()
        name = f"{rate} a minute in rising noise of the QRS band"
        made.append(Recording(name, FS, (ecg + noise * loudness).astype(np.int16)))
    return made


if __name__ == "__main__":
    for recording in signals():
        for cpu in CPUS:
            cost = measure_cost(recording, cpu, load_model())
            print(
                f"{recording.name}, {cpu}: {cost.worst_second_instructions:,} in the worst second, "
                f"{cost.instructions_per_ecg_second:,} on average; equal: {cost.equals_host}"
            )
