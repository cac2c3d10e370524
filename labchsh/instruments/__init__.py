"""The table as one rig: connecting, moving, counting and stopping."""
