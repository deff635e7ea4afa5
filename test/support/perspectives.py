"""Reads an rqt perspective."""

import ast
import json


def plotted(text):
    """Return the fields of topics that its plots show."""
    plots = json.loads(text)["groups"]["pluginmanager"]["groups"].values()
    lists = (plot["groups"]["plugin"]["keys"]["topics"]["repr"] for plot in plots)
    return [field for listed in lists for field in ast.literal_eval(listed)]
