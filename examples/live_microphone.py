"""Hear a microphone without its room's noise. Wear headphones, and keep quiet for two seconds.

pip install sounddevice; python examples/live_microphone.py
"""

import sounddevice

import sepkit

SR = 48_000

room = sounddevice.rec(2 * SR, SR, channels=1, blocking=True)[:, 0]
live = sepkit.Live(SR, noise=room)


def clean(heard, played, *_):
    played[:, 0] = live.process(heard[:, 0])["clean"]


with sounddevice.Stream(SR, blocksize=256, channels=1, callback=clean):
    input(f"Cleaning, {1000 * live.latency / SR:.0f} ms late. Press Enter to stop.")
