import pandas as pd


def order_periods(name, column):
    return pd.factorize(column, sort=True)


def warn_if_uneven(name, periods):
    pass
