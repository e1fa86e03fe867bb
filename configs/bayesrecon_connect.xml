<?xml version="1.0" encoding="UTF-8"?>
<!--
  The plain chain through a running `bayesrecon listen`, whose workers are warm before the scan starts.
-->
<configuration>
  <version>2</version>
  <readers>
    <reader>
      <dll>gadgetron_core_readers</dll>
      <classname>AcquisitionReader</classname>
    </reader>
    <reader>
      <dll>gadgetron_core_readers</dll>
      <classname>WaveformReader</classname>
    </reader>
  </readers>
  <writers>
    <writer>
      <dll>gadgetron_core_writers</dll>
      <classname>ImageWriter</classname>
    </writer>
  </writers>
  <stream>
    <external>
      <connect address="127.0.0.1" port="9020"/>
      <configuration>
        <property name="config" value="default"/>
      </configuration>
    </external>
  </stream>
</configuration>
