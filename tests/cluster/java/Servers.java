import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.namenode.NameNode;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.service.Service;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.nodemanager.NodeManager;
import org.apache.hadoop.yarn.server.resourcemanager.ResourceManager;

/** One machine of a small cluster in one JVM: {@code master} or {@code worker}. */
public final class Servers {
  private Servers() {}

  public static void main(String[] arguments) throws Exception {
    // Lets two servers share the JVM's metrics.
    DefaultMetricsSystem.setMiniClusterMode(true);
    Configuration hdfs = new HdfsConfiguration();
    Service yarn;
    if (arguments[0].equals("master")) {
      NameNode.format(hdfs);
      NameNode.createNameNode(new String[0], hdfs);
      yarn = new ResourceManager();
    } else {
      DataNode.createDataNode(new String[0], hdfs);
      yarn = new NodeManager();
    }
    yarn.init(new YarnConfiguration());
    yarn.start();
    // The tests hold the other end, so no server outlives them.
    System.in.read();
    Runtime.getRuntime().halt(0);
  }
}
