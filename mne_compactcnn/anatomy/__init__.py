"""Where in the brain contacts and sources lie."""

from ._dipoles import dipoles_of
from ._frames import Anatomy
from ._places import MNI_COLUMNS, Places, contact_positions, locate
