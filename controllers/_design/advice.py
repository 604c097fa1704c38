def doubts(*a):
    return []
