def heaviest_first(instance):
    return sorted(instance.coflows, key=lambda coflow: -coflow.weight)
