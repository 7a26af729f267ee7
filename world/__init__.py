"""What is true: time, random streams, movement, links, radio, social ties, demand and traces."""

from d2demu.world.compiled import use_builds

use_builds()
