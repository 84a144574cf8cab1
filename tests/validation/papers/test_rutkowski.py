from validation.papers.rutkowski import reproduce


def test_every_formula_holds_but_the_two_misprints():
    cells = reproduce()
    misprinted, simulated = (cells["remark"].str.startswith(word) for word in ("misprint", "simulated"))
    errors = cells["difference"].abs()
    assert misprinted.sum() == 2 and (errors[misprinted] > 0.02).all()
    assert simulated.sum() == 2 and (errors[simulated] < 0.005).all()
    assert len(cells) == 21 and (errors[~misprinted & ~simulated] < 1e-9).all()
