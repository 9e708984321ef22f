import pandas as pd
import pytest

from bope_batch.errors import InputError
from bope_batch.simulation.studies.effort import Effort, seeded
from bope_batch.simulation.studies.random_study import one_draw


def test_a_draw_depends_on_its_key_alone():
    assert seeded("a", 1).random() == seeded("a", 1).random() != seeded("a", 2).random()


@pytest.mark.slow
def test_two_processes_give_the_rows_of_one_and_report_progress():
    tasks, said = [("market", draw, 60) for draw in range(3)], []
    alone = Effort().run(one_draw, tasks)
    pd.testing.assert_frame_equal(Effort(jobs=2, progress=said.append).run(one_draw, tasks), alone)
    assert said[-1].startswith("3 of 3 done")


def noting(made):
    def simulate(*task):
        made.append(task)
        return [
            {"cell": task[0], "value": seeded(*task).random(), "held": seeded(1).random(1)[0] > 0}
        ]

    return simulate


def test_a_run_that_was_cut_short_resumes_to_the_same_rows(tmp_path):
    journal, made = tmp_path / "journal", []
    tasks = Effort().grid({("a",): 4, ("b",): 2})
    assert len(Effort(journal=journal, minutes=0).run(noting(made), tasks)) == 1
    with journal.open("a") as torn:
        torn.write('{"draw": "b/0", "ro')
    for _ in range(2):
        resumed = Effort(journal=journal).run(noting(made), tasks)
        pd.testing.assert_frame_equal(resumed, Effort().run(noting([]), tasks))
    assert made == [("a", 0), ("b", 0), ("a", 1), ("a", 2), ("b", 1), ("a", 3)]


def test_cells_and_draws_can_be_chosen():
    effort, made = Effort(cells=["*/50"], per_cell=2, first_draw=1000), []
    tasks = effort.grid({("a", 50): 200, ("a", 500): 200})
    effort.run(noting(made), tasks)
    assert made == [("a", 50, 1000), ("a", 50, 1001)]
    with pytest.raises(InputError, match="matches none of a/50, a/500"):
        Effort(cells=["b*"]).run(noting(made), tasks)
