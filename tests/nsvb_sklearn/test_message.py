"""A message keeps its settings and rows as data."""

import json
import pickle

from nsvb_sklearn import DivergenceError, Message

ROWS = Message.rows("in rows", [[3], range(8, 13)])
MESSAGE = "'in rows 5' is odd " + ROWS + ". Give " + Message.setting("hold", True) + "."


def test_it_is_plain_text_to_python_and_json():
    assert (
        json.loads(json.dumps(MESSAGE)) == "'in rows 5' is odd in rows 3, 8 to 12. Give hold=True."
    )


def test_only_its_data_are_worded_anew_even_after_a_pickle():
    (copy,) = pickle.loads(pickle.dumps(ValueError(MESSAGE))).args
    worded = copy.worded(lambda name, value: f"<{name}: {value}>", lambda row: str(row + 2))
    assert worded == "'in rows 5' is odd on lines 5, 10 to 14. Give <hold: True>."


def test_a_divergence_names_its_line():
    assert "diverged on line 16:" in DivergenceError(6).message.worded(format, "1{}".format)
