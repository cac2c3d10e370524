from .driver import Ell14 as Ell14
