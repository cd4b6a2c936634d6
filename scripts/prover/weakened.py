"""Models with one number too small by one. Each proof must fail, so it uses its whole bound."""

from qba_protocols.circular.proofs.certificates import Certificates
from qba_protocols.circular.proofs.clock import Clock
from qba_protocols.circular.proofs.logic import assumption
from qba_protocols.circular.proofs.one_ca import OneCa
from qba_protocols.circular.proofs.pacing import Pacing


class OneStepFewer(OneCa):
    change = "With f - 1 steps of recovery"

    @assumption
    def recovery_has_f_steps(self) -> bool:
        return self.last_step >= self.tolerate - 1 and self.last_step >= 1


class OneCaFewer(Certificates):
    change = "With K = 3t"

    @assumption
    def there_are_more_than_3t_cas(self) -> bool:
        return self.all_cas >= 3 * self.tolerate_cas


class OneEchoFewer(Certificates):
    change = "With a quorum of (K + t)/2 echoes"

    @property
    def echo_quorum(self) -> int:
        return super().echo_quorum - 1


class OneSignalFewer(Clock):
    change = "With nodes acting on 2t signals"

    @property
    def quorum(self) -> int:
        return super().quorum - 1


class LessCatchUp(Pacing):
    change = "With a catch-up time just under three delays"

    @assumption
    def catching_up_takes_three_delays(self) -> bool:
        return self.catch_up >= 3 * self.delay - 1 and self.delay > 0


WEAKENED = (OneStepFewer, OneCaFewer, OneEchoFewer, OneSignalFewer, LessCatchUp)
