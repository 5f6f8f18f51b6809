<!-- SAPI 5, with properties. -->
<GRAMMAR LANGID="409">
  <RULE NAME="Move" TOPLEVEL="ACTIVE">
    <P>?please go</P>
    <L PROPNAME="heading">
      <P VAL="0">north</P>
      <P VAL="90">east</P>
      <P VAL="180">south</P>
      <P VAL="270">west</P>
    </L>
    <O PROPNAME="speed" VALSTR="low">slowly</O>
  </RULE>
  <RULE NAME="Say" TOPLEVEL="ACTIVE">
    <P>announce</P>
    <DICTATION PROPNAME="words" MAX="INF"/>
  </RULE>
</GRAMMAR>
