import itertools
from concurrent.futures import ThreadPoolExecutor

from labchsh.studies.executors.feeding import feed


def test_tasks_are_taken_only_as_there_is_room_for_them():
    taken = itertools.count()
    with ThreadPoolExecutor(1) as pool:
        finished = feed(str, taken, pool.submit, lambda: 3)
        for number, (task, outcome) in enumerate(itertools.islice(finished, 20)):
            assert outcome == str(task)
            assert task < number + 3
    assert next(taken) <= 20 + 3
