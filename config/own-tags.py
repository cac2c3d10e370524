"""Your lab's own functions. Replace what is marked STAND-IN by calls to your instruments.

labchsh imports this file once, and calls one function at a time, always from the same thread.
So open the tagger and the stages here at the top, with their vendors' packages.
"""

import time

from labchsh_simulators.stand_ins import StandInTable  # STAND-IN

pretended = StandInTable()  # STAND-IN: whatever it takes part in is marked SIMULATED


def turn(angle_deg, motor):
    """Turn to this dial angle, and return only once the stage stands still.

    Return the angle that it reads, or None if it cannot tell. Raise an error if it fails.
    """
    pretended.turn(angle_deg, motor)  # STAND-IN


def tags(gate_s):
    """Empty the tagger's buffer, collect for gate_s seconds, and return (times in ps, channels).

    A little too long is fine, since labchsh cuts the end off. Keep the times as integers. At high
    rates, `yield` such a pair for each block that you read. Raise an error if tags were lost.
    """
    time.sleep(gate_s)  # STAND-IN
    return pretended.tags(gate_s)  # STAND-IN
