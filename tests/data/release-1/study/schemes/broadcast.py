from dataclasses import dataclass

from stdroute import Coverage, Network, Scheme


@dataclass(frozen=True)
class Broadcast(Scheme):
    """A bulletin every `every` periods, on a share `share` of the links."""

    every: int
    share: float

    def __post_init__(self) -> None:
        if self.every < 1 or not 0 <= self.share <= 1:
            raise ValueError("every is 1 or more, and share is from 0 to 1.")

    def coverage(self, network: Network, period: int) -> Coverage:
        links = network.all_links[: round(self.share * network.links)]
        return Coverage(links=links, through=period - period % self.every)
