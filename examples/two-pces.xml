<!-- Both PCEs hear of the tunnel. The first controls it, and only the first is told its color. -->
<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <pcep xmlns="urn:tinct:yang:pcep">
    <entity>
      <addr>192.0.2.1</addr>
      <color-policy>
        <accepted-range><first>100</first><last>299</last></accepted-range>
      </color-policy>
      <redelegation-timeout>5</redelegation-timeout>
      <peers>
        <peer>
          <addr>127.0.0.1</addr>
          <description>Preferred: tinct pce</description>
          <port>4189</port>
          <delegation-pref>7</delegation-pref>
        </peer>
        <peer>
          <addr>127.0.0.2</addr>
          <description>Standby: tinct pce --listen 127.0.0.2:4189</description>
          <port>4189</port>
          <capabilities><color>false</color></capabilities>
        </peer>
      </peers>
    </entity>
  </pcep>
  <te xmlns="urn:tinct:yang:te">
    <tunnels>
      <tunnel>
        <name>gold</name>
        <color>100</color>
        <destination>192.0.2.9</destination>
        <delegate>true</delegate>
        <path>
          <name>main</name>
          <hop><index>1</index><address>192.0.2.5</address></hop>
          <hop><index>2</index><address>192.0.2.9</address></hop>
        </path>
      </tunnel>
    </tunnels>
  </te>
</config>
