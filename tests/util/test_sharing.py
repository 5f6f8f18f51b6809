"""A recognizer that has been used crosses into other processes."""

import os
import pickle
import threading

import pytest

from wfst_asr import Recognizer, SpeakerStore
from wfst_asr.util.sharing import Lock

SAID = "please call the doctor at the office"
PROGRAM = """
import multiprocessing, sys
import torch, wfst_asr

class Heard(torch.utils.data.Dataset):
    def __init__(self, recognizer):
        self.recognizer = recognizer
    def __len__(self):
        return 1
    def __getitem__(self, _):
        return self.recognizer.recognize(sys.argv[2]).text

def inherited(path):
    return recognizer.recognize(path).text

if __name__ == "__main__":
    torch.set_num_threads(2)  # its pool of threads is what a forked child would wait for
    recognizer = wfst_asr.Recognizer(sys.argv[1])
    recognizer.recognize(sys.argv[2])
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(inherited, sys.argv[2:]).get(100))
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(pool.apply_async(recognizer.recognize, sys.argv[2:]).get(100).text)
    print(*torch.utils.data.DataLoader(Heard(recognizer), None, num_workers=1, timeout=100))
"""


def test_pools_and_a_data_loader(python, write, dialling, demo):
    assert python(write("program.py", PROGRAM), dialling, demo) == f"{SAID}\n" * 3


def test_a_copy_has_all_that_was_changed_at_run_time(model, demo):
    text = """#JSGF V1.0; public <a> = please call <who> {who} at the office; <who> = <VOID>;
        public <b> = please call the doctor at the office;"""
    recognizer = Recognizer(model=model, speaker=SpeakerStore(), beam=15)
    recognizer.add_grammar(text, "calls")
    recognizer.add_word("medic", "D AA K T ER")
    recognizer.set_list("who", ["the medic", "zorblat"])
    recognizer.disable("calls", "b")
    recognizer.threshold = 0.4
    recognizer.spot(demo, phrases=["office"])
    result, copy = recognizer.recognize(demo), pickle.loads(pickle.dumps(recognizer))
    assert copy.recognize(demo) == result and result.slots == {"who": "the medic"}
    assert (copy.threshold, copy.options.beam, copy.guessed) == (0.4, 15, recognizer.guessed)
    copy.enable("calls", "b")
    copy.set_list("who", ["mom"])
    assert copy.recognize(demo).text == SAID and recognizer.recognize(demo) == result


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_lock_that_another_thread_holds_is_free_in_a_forked_child():
    lock = Lock()
    holder = threading.Thread(target=lock.__enter__)
    holder.start()
    holder.join()
    if not (child := os.fork()):
        threading.Timer(20, os._exit, [1]).start()
        with lock:
            os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
