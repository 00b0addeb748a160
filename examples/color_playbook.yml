# Configures a PCE and a colored tunnel, sets the color switch, and polls what was negotiated.
# A second run changes nothing.
#
#   ansible-playbook color_playbook.yml -i 127.0.0.1, -u ada --private-key ~/.ssh/id_ed25519 \
#       -e ansible_port=8300 -e pce=127.0.0.1 -e color=false
#
# To log in with a password, also set ANSIBLE_PARAMIKO_LOOK_FOR_KEYS=false.
- name: Colored tunnels
  hosts: all
  connection: ansible.netcommon.netconf
  gather_facts: false
  vars:
    pce_port: 4189
    color: true
    datastore: candidate

  tasks:
    - name: Configure the PCE, the color switch and a tunnel
      ansible.netcommon.netconf_config:
        target: "{{ datastore }}"
        content: |
          <config>
            <pcep xmlns="urn:tinct:yang:pcep">
              <entity>
                <addr>192.0.2.1</addr>
                <capabilities><color>{{ color | bool | lower }}</color></capabilities>
                <peers>
                  <peer><addr>{{ pce }}</addr><port>{{ pce_port }}</port></peer>
                </peers>
              </entity>
            </pcep>
            <te xmlns="urn:tinct:yang:te">
              <tunnels>
                <tunnel>
                  <name>gold</name>
                  <color>100</color>
                  <destination>192.0.2.9</destination>
                  <path>
                    <name>main</name>
                    <hop><index>1</index><address>192.0.2.9</address></hop>
                  </path>
                </tunnel>
              </tunnels>
            </te>
          </config>

    - name: Wait for the PCE to be synchronized
      ansible.netcommon.netconf_get:
        filter: <pcep xmlns="urn:tinct:yang:pcep"><entity><peers/></entity></pcep>
      register: state
      until: "'<synchronized>true<' in state.stdout"
      retries: 10
      delay: 1

    - name: Show what was negotiated
      ansible.builtin.debug:
        msg: "color negotiated: {{ state.stdout | regex_findall(pattern) | join(', ') }}"
      vars:
        pattern: (?s)<color-capability>.*?<negotiated>(\w+)
