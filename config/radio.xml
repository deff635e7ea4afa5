<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS discovery for a lossy radio. A deployed robot uses it unless a profile is set already. -->
<dds xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <profiles>
    <participant profile_name="radio" is_default_profile="true">
      <rtps>
        <builtin>
          <discovery_config>
            <!-- Outlast a short partition, so that nothing has to be discovered again when it heals. -->
            <leaseDuration><sec>60</sec></leaseDuration>
            <!-- The default, 3 s, makes one lost announcement cost that long. -->
            <leaseAnnouncement><sec>1</sec><nanosec>0</nanosec></leaseAnnouncement>
            <initialAnnouncements>
              <count>20</count>
              <period><sec>0</sec><nanosec>100000000</nanosec></period>
            </initialAnnouncements>
          </discovery_config>
          <!-- A lost endpoint announcement is resent only once a second, which no setting changes.
               Peers send to every port listed here, so a node adds three ports of its own domain
               to the standard one. A port written here would be shared by all domains. -->
          <metatrafficUnicastLocatorList>
            <locator><udpv4/></locator>
          </metatrafficUnicastLocatorList>
          <!-- The standard group, which the list above would otherwise switch off. -->
          <metatrafficMulticastLocatorList>
            <locator><udpv4><address>239.255.0.1</address></udpv4></locator>
          </metatrafficMulticastLocatorList>
          <!-- A port that is taken is replaced by the next free, but never by another domain's. -->
          <mutation_tries>72</mutation_tries>
        </builtin>
      </rtps>
    </participant>
  </profiles>
</dds>
