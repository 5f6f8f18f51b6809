import pytest

from wfst_asr import InputError, load_grammar

GRAMMAR = """<?xml version="1.0"?><!-- <grammar> -->
<GRAMMAR LANGID="409">
  <DEFINE><ID NAME="RID_Digit" VAL="0x10"/><ID NAME="Two" VAL="2"/></DEFINE>
  <RULE NAME="Dial" TOPLEVEL="ACTIVE">
    <O PROPNAME="polite" VALSTR="yes">please</O> <P>?now +dial</P>
    <P PROPNAME="number"><RULEREF REFID="RID_Digit" MAX="INF"/></P>
    <o><ruleref name="Place" propname="at"/></o>
  </RULE>
  <RULE ID="RID_Digit"><L><P VAL="1">one</P><P VAL="Two" WEIGHT="3">/2/two;</P></L></RULE>
  <RULE NAME="Place"><L PROPNAME="city"><P>new york</P></L><P PROPNAME="n">floor</P></RULE>
  <RULE NAME="Note" TOPLEVEL="ACTIVE">
    <L>
      <P>note <DICTATION PROPNAME="text" MIN="2" MAX="INF"/></P>
      <P>name <P PROPNAME="word">*</P></P>
      <P>call <RULEREF NAME="Who" PROPNAME="who"/> <WILDCARD/></P>
      <P>count <RULEREF NAME="More"/></P>
    </L>
  </RULE>
  <RULE NAME="More"><P PROPNAME="n"><RULEREF REFID="16"/></P><O><RULEREF NAME="More"/></O></RULE>
  <RULE NAME="Who" DYNAMIC="TRUE"><P>nobody</P></RULE>
  <RULE NAME="Off" TOPLEVEL="INACTIVE"><P>stop</P></RULE>
</GRAMMAR>"""


def test_properties_dictation_and_dynamic_rules():
    grammar = load_grammar(GRAMMAR)
    said = {
        "please now dial two": {"polite": "yes", "number": 2},
        "dial one two new york floor": {"number": [1, 2], "at": {"city": "new york", "n": "floor"}},
        "note buy more tea": {"text": "buy more tea"}, "note tea": None,
        "name rex": {"word": "rex"}, "name old rex": None,
        "call nobody if you can": {"who": "nobody"}, "count two one one": {"n": [2, 1, 1]},
        "stop": None,
    }  # fmt: skip
    assert {s: (parse := grammar.parse(s)) and parse.meaning for s in said} == said
    assert grammar.parse("call ann", lists={"Who": ["Ann"]}).meaning == {"who": "Ann"}
    assert grammar.parse("stop", rules=["Off"]).rule == "Off"


@pytest.mark.parametrize(
    ("inside", "message"),
    [
        ('<P VAL="x">a</P>', "no whole number"),
        ('<P MIN="3" MAX="2">a</P>', "must rise"),
        ('<RULEREF URL="other.xml"/>', "other files"),
        ('<RULEREF NAME="b"/>', "not defined"),
        ("<X/>", "cannot stand in a rule"),
    ],
)
def test_errors(inside, message):
    with pytest.raises(InputError, match=f"grammar:2: .*{message}"):
        load_grammar(f'<GRAMMAR><RULE NAME="a" TOPLEVEL="ACTIVE">\n{inside}</RULE></GRAMMAR>')
