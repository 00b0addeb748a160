<!--
  Members of the group color-operators may turn color on and off, for the entity and for each
  peer, and change nothing else. Put your own users in the group, and load it:

      tinct edit examples/nacm-color-switch.xml
-->
<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm" xmlns:p="urn:tinct:yang:pcep">
  <groups>
    <group>
      <name>color-operators</name>
      <user-name>noc</user-name>
    </group>
  </groups>
  <rule-list>
    <name>color-switch</name>
    <group>color-operators</group>
    <rule>
      <name>entity</name>
      <path>/p:pcep/p:entity/p:capabilities/p:color</path>
      <access-operations>create update delete</access-operations>
      <action>permit</action>
    </rule>
    <rule>
      <name>peers</name>
      <path>/p:pcep/p:entity/p:peers/p:peer/p:capabilities/p:color</path>
      <access-operations>create update delete</access-operations>
      <action>permit</action>
    </rule>
  </rule-list>
</nacm>
