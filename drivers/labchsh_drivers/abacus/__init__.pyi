from .driver import Abacus as Abacus
