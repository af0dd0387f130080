from dispatchgym.analytic import make_policy


def shortest(scenario):
    return make_policy("jsq", scenario)
