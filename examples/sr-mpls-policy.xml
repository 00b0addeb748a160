<!-- An SR-MPLS policy that prefers a path from the PCE, and has its own to fall back on. -->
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
  <segment-routing xmlns="urn:tinct:yang:sr-policy">
    <segment-lists>
      <segment-list>
        <name>via-north</name>
        <segment><index>1</index><mpls-label>16005</mpls-label></segment>
        <segment><index>2</index><mpls-label>16009</mpls-label></segment>
      </segment-list>
    </segment-lists>
    <policies>
      <policy>
        <color>300</color>
        <endpoint>192.0.2.9</endpoint>
        <name>low-delay</name>
        <binding-sid><mpls-label>15300</mpls-label></binding-sid>
        <candidate-path>
          <discriminator>1</discriminator>
          <name>computed</name>
          <preference>200</preference>
          <dynamic>
            <constraints><minimize>delay</minimize></constraints>
          </dynamic>
        </candidate-path>
        <candidate-path>
          <discriminator>2</discriminator>
          <name>fallback</name>
          <segment-list><name>via-north</name></segment-list>
        </candidate-path>
      </policy>
    </policies>
  </segment-routing>
</config>
