from .driver import De2 as De2
