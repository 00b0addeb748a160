<!-- A working and a protection path. They are reported as one group, and share their color. -->
<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <pcep xmlns="urn:tinct:yang:pcep">
    <entity>
      <addr>192.0.2.1</addr>
      <peers>
        <peer>
          <addr>127.0.0.1</addr>
          <port>4189</port>
        </peer>
      </peers>
    </entity>
  </pcep>
  <te xmlns="urn:tinct:yang:te">
    <tunnels>
      <tunnel>
        <name>voice</name>
        <color>200</color>
        <destination>192.0.2.9</destination>
        <bandwidth>100000000</bandwidth>
        <protection-type>one-plus-one-unidirectional</protection-type>
        <delegate>true</delegate>
        <path>
          <name>north</name>
          <hop><index>1</index><address>192.0.2.5</address></hop>
          <hop><index>2</index><address>192.0.2.9</address></hop>
        </path>
        <path>
          <name>south</name>
          <role>protection</role>
          <hop><index>1</index><address>192.0.2.6</address></hop>
          <hop><index>2</index><address>192.0.2.9</address></hop>
        </path>
      </tunnel>
    </tunnels>
  </te>
</config>
