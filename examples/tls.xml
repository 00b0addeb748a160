<!-- PCEP over TLS (RFC 8253). The files are PEM, and are read at each connection. -->
<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <pcep xmlns="urn:tinct:yang:pcep">
    <entity>
      <addr>192.0.2.1</addr>
      <peers>
        <peer>
          <addr>127.0.0.1</addr>
          <port>4189</port>
          <auth>
            <tls>
              <ca-file>/etc/tinct/ca.pem</ca-file>
              <certificate-file>/etc/tinct/pcc.pem</certificate-file>
              <key-file>/etc/tinct/pcc.key</key-file>
              <server-name>pce.example.net</server-name>
            </tls>
          </auth>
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
