"""Counts of the flights, as the series and the tensor that several tests decompose."""

from functools import cache

import numpy as np
import pandas as pd

from tests.support.flights import flights

WEEK = 7 * 86_400


@cache
def departures():
    """The scheduled hour of each flight, in epoch seconds."""
    return pd.to_datetime(flights().time_hour).dt.as_unit("s").astype("int64").to_numpy()


def hourly_flights():
    return np.bincount((departures() - departures().min()) // 3600)


@cache
def weekly_flights():
    """Week by carrier by destination, and the labels of each. Weeks are counted from the epoch."""
    columns = [departures() // WEEK * WEEK, flights().carrier, flights().dest]
    places, labels = zip(*(pd.factorize(column, sort=True) for column in columns), strict=True)
    tensor = np.zeros([len(each) for each in labels])
    np.add.at(tensor, places, 1)
    return tensor, [list(each) for each in labels]
