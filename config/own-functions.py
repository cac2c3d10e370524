"""Your lab's own functions. Replace what is marked STAND-IN by calls to your instruments.

labchsh imports this file once, and calls one function at a time, always from the same thread.
So open ports here at the top, and let several functions share them:

    import serial
    box = serial.Serial("COM3", 9600, timeout=30)
"""

import time

from labchsh_simulators.stand_ins import StandInTable  # STAND-IN

pretended = StandInTable()  # STAND-IN: whatever it takes part in is marked SIMULATED


def turn(angle_deg, motor):
    """Turn to this dial angle, and return only once the stage stands still.

    Return the angle that it reads, or None if it cannot tell. Raise an error if it fails.

        box.write(f"MOVE {motor} {angle_deg:.2f}\\n".encode())
        return float(box.readline())
    """
    pretended.turn(angle_deg, motor)  # STAND-IN


def count(gate_s):
    """Count for gate_s seconds from now, and return raw counts in the order of `fields`.

    If the counter runs freely, set its gate and sleep for two gates before you read it.

        box.write(f"COUNT {gate_s}\\n".encode())
        return [int(word) for word in box.readline().split()]
    """
    time.sleep(gate_s)  # STAND-IN
    return pretended.count(gate_s)  # STAND-IN
