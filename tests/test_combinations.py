import pytest

from tests.combinations import PROPERTIES, Simulation


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
@pytest.mark.parametrize("number", range(4))
def test_features_go_together(number, tmp_path):
    case = Simulation(0, number).case()
    for check in PROPERTIES:
        check(case, tmp_path)
